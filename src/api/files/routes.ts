// An id always comes last in a path, so that no id, whatever it holds, can be taken for another route.
import type { Route } from '../route.js';
import type { Services } from '../services.js';
import type { FileService } from './files.js';
import { folderRoute } from './folders.js';
import { storedFileRoutes } from './stored.js';
import { uploadRoutes } from './upload.js';

export async function fileRoutes(services: Services, files: FileService): Promise<Route[]> {
  return [
    ...(await uploadRoutes(services, files)),
    ...storedFileRoutes(services, files),
    folderRoute(services),
  ];
}
