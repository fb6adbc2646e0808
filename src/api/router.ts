import { badRequest, ExplainedRefusal } from '../http/refusal.js';
import type { Call, Route } from './route.js';

/** Finds the route for a method and a path. */
export class Router {
  readonly #entries: readonly { route: Route; pattern: RegExp }[];

  constructor(routes: readonly Route[]) {
    // A fixed path outranks one with a parameter in its place.
    this.#entries = routes
      .toSorted((a, b) => a.path.split('{').length - b.path.split('{').length)
      .map((route) => ({ route, pattern: patternFor(route.path) }));
  }

  /** `path` is as sent. It is not normalised, since every character of an S3 key counts. @throws Refusal */
  find(method: string, path: string): { route: Route; params: Call['params'] } {
    const matches = this.#entries.filter(({ pattern }) => pattern.test(path));
    if (matches.length === 0) throw new ExplainedRefusal('not_ours', 'there is no such route');
    const withMethod = (wanted: string): (typeof matches)[number] | undefined =>
      matches.find(({ route }) => route.method === wanted);
    const found = withMethod(method) ?? (method === 'HEAD' ? withMethod('GET') : undefined);
    if (!found) {
      const methods = matches.flatMap(({ route }) =>
        route.method === 'GET' ? ['GET', 'HEAD'] : route.method,
      );
      const allowed = [...new Set(methods)].join(', ');
      throw new ExplainedRefusal('method', `this route takes ${allowed}`, { Allow: allowed });
    }
    const values = Object.entries(found.pattern.exec(path)!.groups ?? {});
    return {
      route: found.route,
      params: Object.fromEntries(values.map(([name, raw]) => [name, decode(raw)])),
    };
  }
}

function patternFor(path: string): RegExp {
  const source = path
    .replace(/[.*+?^$()|[\]\\]/g, '\\$&')
    .replace(/\{(\w+)\}/g, (_, name) => `(?<${name}>${name === 'id' ? '.+' : '[^/]+'})`);
  // Clients are often given an endpoint with a final slash.
  return new RegExp(`^${source}${path.includes('{') || path.split('/').length < 3 ? '' : '/?'}$`);
}

function decode(raw: string): string {
  try {
    return decodeURIComponent(raw);
  } catch {
    throw badRequest('the path is not percent-encoded UTF-8');
  }
}
