import type { Config } from '../config/config.js';
import type { Edge } from '../edge/edge.js';
import type { Recorder } from '../edge/recorder.js';
import type { Handler } from '../http/handler.js';
import type { Logger } from '../observe/log.js';
import type { SpoolUse } from '../observe/report.js';
import { openBackend } from './backend/open.js';
import { FileService } from './files/files.js';
import { openUploads } from './resumable/open.js';
import { apiRoutes } from './routes.js';
import type { Services } from './services.js';
import { ApiHandler } from './handler.js';
import { createCatalogue } from './state/catalogue.js';
import { openState } from './state/open.js';

/** Answers `/api/` and `/upload/`, and passes every other request to the read path. */
export interface Api extends Handler {
  spoolUse(): SpoolUse | undefined;
  /** Waits for the calls under way. */
  close(): Promise<void>;
}

export async function openApi(config: Config, edge: Edge, recorder: Recorder, log: Logger): Promise<Api> {
  const rules = config.api!;
  const opened: { close(): unknown }[] = [];
  const closeAll = async (): Promise<void> => {
    for (let part; (part = opened.pop());) await part.close();
  };

  try {
    const backend = await openBackend(config);
    opened.push(backend);
    const state = await openState({ rules, log });
    opened.push(state);
    const catalogue = createCatalogue(state, backend, config.urls.extensionLength);
    const parts = { config, rules, log, backend, state, catalogue };
    const files = new FileService(parts);
    const uploads = await openUploads({ ...parts, files });
    opened.push(uploads);
    const services: Services = { ...parts, files, uploads, open: edge.open.bind(edge) };

    const handler = new ApiHandler(services, await apiRoutes(services, files), edge, recorder);
    return Object.assign(handler, {
      spoolUse: () => uploads.lastUse(),
      close: () => handler.idle().then(closeAll),
    });
  } catch (error) {
    await closeAll();
    throw error;
  }
}
