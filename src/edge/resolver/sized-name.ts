import { idOf, isObject, type AnyId } from '../../access/names.js';
import type { Config } from '../../config/config.js';
import type { Refusal } from '../../http/refusal.js';
import type { SizePolicy, ThumbnailRequest } from '../../thumbnails/size-policy.js';
import { detached } from '../../util/text.js';

/** A name such as `NAME_320x320.jpg`. If a slave file is stored under it, that file is sent instead of a thumbnail. */
export interface SizedName {
  readonly id: AnyId;
  readonly thumbnail: ThumbnailRequest;
  readonly original: AnyId;
  /** Until this `performance.now()`, this disk is assumed to have no slave of this name. */
  notOnDiskUntil: number;
  /** The same for the peers. */
  notOnPeersUntil: number;
  /** Set if the peers could not say whether they have such a slave. */
  peerError?: Refusal;
}

export function readSizedName(id: AnyId, policy: SizePolicy, config: Config): SizedName | undefined {
  if (!canBeSlave(id)) return undefined;
  const text = detached(id.text);
  try {
    const thumbnail = policy.requestInName(text, (stem) => !canBeSlave(idOf(stem, config)));
    return (
      thumbnail && {
        id: idOf(text, config),
        thumbnail,
        original: idOf(thumbnail.original, config),
        notOnDiskUntil: 0,
        notOnPeersUntil: 0,
      }
    );
  } catch {
    return undefined; // What comes before the size is no id.
  }
}

export function canBeSlave(id: AnyId): boolean {
  return isObject(id) || id.kind === 'slave';
}
