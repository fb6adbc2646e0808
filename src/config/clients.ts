import type { ClientRules, ListenAddress } from './config.js';
import type { Settings } from './settings.js';

export function readClientRules(
  settings: Settings,
  listen: readonly ListenAddress[],
): ClientRules | undefined {
  const [allow, deny] = [settings.get('edge.allow'), settings.get('edge.deny')];
  if (!allow && !deny) return undefined;
  if (
    listen.some((address) => 'path' in address) &&
    !settings.get('edge.trusted_proxies')?.includes('unix')
  ) {
    settings.warn(
      allow ? 'edge.allow' : 'edge.deny',
      'visitors who come through a Unix socket have no address until edge.trusted_proxies lists unix',
    );
  }
  return { allow, deny: deny ?? [] };
}

/** A shared cache would pass a file on to clients that `edge.allow` leaves out, so that changes the default. */
export function readCacheControl(settings: Settings): string {
  const value = settings.get('edge.cache_control');
  const isDefault = !settings.entry('edge.cache_control')?.text;
  return isDefault && settings.get('edge.allow') ? value.replace('public', 'private') : value;
}
