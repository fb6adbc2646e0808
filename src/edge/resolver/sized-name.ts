import { idOf, isObject, type AnyId } from '../../access/names.js';
import type { Config } from '../../config/config.js';
import type { Refusal } from '../../http/refusal.js';
import type { SizePolicy, ThumbnailRequest } from '../../thumbnails/size-policy.js';
import { detached } from '../../util/text.js';

/** A name such as `NAME_320x320.jpg`. It may be a stored slave's, and that always wins. */
export interface SizedName {
  readonly id: AnyId;
  readonly thumbnail: ThumbnailRequest;
  readonly original: AnyId;
  /** By `performance.now()`: until when it is taken that this disk has no such file, and that no other has. */
  notOnDiskUntil: number;
  notElsewhereUntil: number;
  /** Why it is not known whether another has. */
  doubt?: Refusal;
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
        notElsewhereUntil: 0,
      }
    );
  } catch {
    return undefined; // What comes before the size is no id.
  }
}

export function canBeSlave(id: AnyId): boolean {
  return isObject(id) || id.kind === 'slave';
}
