import type { Catalogue, Files, Services } from '../services.js';
import type { Uploads } from './upload.js';

export interface Bookkeeping {
  readonly catalogue: Catalogue;
  uploadsFor(files: Files): Uploads;
  close(): Promise<void>;
}

export function openBookkeeping(services: Pick<Services, 'rules' | 'log' | 'backend'>): Promise<Bookkeeping> {
  return Promise.reject(new Error(`not built yet: state in ${services.rules.directory}`));
}
