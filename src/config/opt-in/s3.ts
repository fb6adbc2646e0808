import type { Settings } from '../settings.js';
import type { Setting } from '../table.js';
import * as value from '../values.js';

export interface S3Rules {
  /** Whether objects are served without a signed link. */
  readonly isPublic: boolean;
}

export const s3 = {
  'edge.s3.public': {
    type: value.boolean,
    default: 'false',
    meaning: 'Serve objects without a signed link. Keys can be guessed.',
  },
} satisfies Record<string, Setting>;

export function readS3(settings: Settings): S3Rules | undefined {
  return settings.get('edge.s3.public') ? { isPublic: true } : undefined;
}
