import type { Route } from '../route.js';
import type { Services } from '../services.js';

export function adapterRoutes({ log }: Services): Route[] {
  log.debug('not built yet');
  return [];
}
