import type { Route } from '../route.js';
import type { Services } from '../services.js';
import { byHashRoutes } from './by-hash.js';
import { filePondRoutes } from './filepond.js';
import { numberedRoutes } from './numbered.js';
import { presignedRoutes } from './presigned.js';
import { resumableJsRoutes } from './resumable-js.js';
import { tusRoutes } from './tus/routes.js';

/** The resumable protocols. Each is a thin adapter over the one engine. */
export function adapterRoutes(services: Services): Route[] {
  return [
    byHashRoutes,
    resumableJsRoutes,
    numberedRoutes,
    filePondRoutes,
    tusRoutes,
    presignedRoutes,
  ].flatMap((routesOf) => routesOf(services));
}
