import { adapterRoutes } from './adapters/routes.js';
import type { FileService } from './files/files.js';
import { folderRoute } from './files/folders.js';
import { storedFileRoutes } from './files/stored.js';
import { uploadRoutes } from './files/upload.js';
import { openApiRoute } from './openapi.js';
import { pageRoutes } from './page/routes.js';
import { unfinishedUploadRoutes } from './resumable/routes.js';
import type { Route } from './route.js';
import type { Services } from './services.js';
import { zipRoutes } from './zip/routes.js';

/** Every route of the upload API. A file id always comes last in a path, so no id can be mistaken for another route. */
export async function apiRoutes(services: Services, files: FileService): Promise<Route[]> {
  return [
    ...(await uploadRoutes(services, files)),
    ...storedFileRoutes(services, files),
    folderRoute(services),
    ...adapterRoutes(services),
    ...unfinishedUploadRoutes(services),
    ...zipRoutes(services),
    ...pageRoutes(services),
    openApiRoute,
  ];
}
