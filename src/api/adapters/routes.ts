import type { Route } from '../route.js';
import type { Services } from '../services.js';
import { byHashRoutes } from './by-hash.js';
import { presignedRoutes } from './presigned.js';
import { resumableJsRoutes } from './resumable-js.js';
import { tusRoutes } from './tus/routes.js';
import { webUploaderRoutes } from './webuploader.js';

/** The resumable protocols. Each is a thin adapter over the one engine. */
export function adapterRoutes(services: Services): Route[] {
  return [byHashRoutes, resumableJsRoutes, webUploaderRoutes, tusRoutes, presignedRoutes].flatMap(
    (routesOf) => routesOf(services),
  );
}
