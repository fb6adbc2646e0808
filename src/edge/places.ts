import type { FileRequest } from '../access/file-request.js';
import { isObject, type AnyId } from '../access/names.js';
import type { Objects } from '../s3/objects.js';
import type { Store } from '../store/store.js';
import type { Eventual } from '../util/eventual.js';
import type { Finder, Located } from './locate.js';

/** Looks for a file where its kind of id says: in FastDFS, or in the bucket. */
export class Places {
  constructor(
    private readonly store: Store,
    private readonly finder: Finder,
    private readonly objects: Objects | undefined,
  ) {}

  locate(asked: FileRequest<AnyId>): Eventual<Located> {
    const { id, request } = asked;
    return isObject(id) ? this.objects!.open(id, request) : this.finder.locate(asked as FileRequest);
  }

  isOnDisk(id: AnyId): Eventual<boolean> {
    return !isObject(id) && this.store.has(id);
  }
}
