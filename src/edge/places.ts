import { antiStealOf } from '../access/authorise.js';
import type { FileRequest } from '../access/file-request.js';
import { isJudgedByPeer } from '../cluster/fetch/hop.js';
import { groupNamed, type AntiSteal, type Config } from '../config/config.js';
import type { FileId } from '../fastdfs/file-id.js';
import { ExplainedRefusal } from '../http/refusal.js';
import { exactPath } from '../http/target.js';
import type { ObjectId } from '../s3/object-id.js';
import type { Objects } from '../s3/objects.js';
import type { Store } from '../store/store.js';
import type { Eventual } from '../util/eventual.js';
import type { Finder, Located } from './locate.js';
import { idInPath } from './parse.js';

export type AnyId = FileId | ObjectId;

/** S3, if it is configured. It is handed in, so that it is not loaded otherwise. */
export interface ObjectStore {
  readonly parseId: (key: string) => ObjectId;
  readonly objects: Objects;
}

const OBJECTS_PATH = 's3/';
const OBJECT_ID_PREFIX = 's3:';

/** Everything that depends on where an id's file is kept. The rest of the read path does not know. */
export class Places {
  constructor(
    private readonly config: Config,
    private readonly store: Store,
    private readonly finder: Finder,
    private readonly s3: ObjectStore | undefined,
  ) {}

  /** `path` is the normalised form of `target`, in which a key would lose its doubled slashes. @throws Refusal */
  idIn(path: string, target: string, known?: FileId): AnyId {
    if (!this.s3 || !path.startsWith(OBJECTS_PATH))
      return idInPath(path, this.config.urls, known ?? this.store.recall(path));
    return this.s3.parseId(exactPath(target).replace(/^\/+s3\//, ''));
  }

  /** From an id's whole text. @throws Refusal */
  idOf(text: string): AnyId {
    if (!text.startsWith(OBJECT_ID_PREFIX))
      return idInPath(text, { ...this.config.urls, groupInUrl: 'either' });
    if (this.s3) return this.s3.parseId(text.slice(OBJECT_ID_PREFIX.length));
    throw new ExplainedRefusal(
      'no_backend',
      'the id is that of an S3 object, but edge.s3.endpoint is not set',
    );
  }

  /** Absent if anyone may have the file. */
  rulesFor(id: AnyId): AntiSteal | undefined {
    return isObject(id) ? this.config.s3!.antiSteal : antiStealOf(this.config, id.group);
  }

  /** Visitors can make up groups, and must not be able to make up labels. */
  labelOf(id: AnyId): string {
    return isObject(id) ? id.group : (groupNamed(this.config, id.group)?.name ?? 'other');
  }

  locate(asked: FileRequest<AnyId>): Eventual<Located> {
    const { id, request } = asked;
    return isObject(id) ? this.s3!.objects.open(id, request) : this.finder.locate(asked as FileRequest);
  }

  isJudgedElsewhere(asked: FileRequest<AnyId>): boolean {
    return !isObject(asked.id) && isJudgedByPeer(asked, this.config);
  }

  /** Whether a file that is stored under this id will come to this node's disk. */
  isReplicatedHere(id: AnyId): boolean {
    return groupNamed(this.config, id.group) !== undefined;
  }

  isOnDisk(id: AnyId): Eventual<boolean> {
    return !isObject(id) && this.store.has(id);
  }
}

export function isObject(id: AnyId): id is ObjectId {
  return 'key' in id;
}
