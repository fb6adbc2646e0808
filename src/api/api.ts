import type { Config } from '../config/config.js';
import type { Edge } from '../edge/edge.js';
import type { Recorder } from '../edge/recorder.js';
import type { Handler } from '../http/handler.js';
import type { Logger } from '../observe/log.js';

/** Answers `/api/` and `/upload/`, and passes every other request to the read path. */
export interface Api extends Handler {
  /** Waits for the calls under way. */
  close(): Promise<void>;
}

export function openApi(config: Config, edge: Edge, recorder: Recorder, log: Logger): Promise<Api> {
  return Promise.reject(new Error(`not built yet: ${typeof [config, edge, recorder, log]}`));
}
