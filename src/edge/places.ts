import { antiStealOf } from '../access/authorise.js';
import type { FileRequest } from '../access/file-request.js';
import { isJudgedByPeer } from '../cluster/fetch/hop.js';
import { groupNamed, type AntiSteal, type Config } from '../config/config.js';
import type { FileId } from '../fastdfs/file-id.js';
import type { Store } from '../store/store.js';
import type { Eventual } from '../util/eventual.js';
import type { Finder, Located } from './locate.js';
import { idInPath } from './parse.js';

export type AnyId = FileId;

/** Everything that depends on where an id's file is kept. The rest of the read path does not know. */
export class Places {
  constructor(
    private readonly config: Config,
    private readonly store: Store,
    private readonly finder: Finder,
  ) {}

  /** @throws Refusal unless the URL names a file. */
  idIn(path: string): AnyId {
    return idInPath(path, this.config.urls, this.store.recall(path));
  }

  /** From an id's whole text. @throws Refusal */
  idOf(text: string): AnyId {
    return idInPath(text, { ...this.config.urls, groupInUrl: 'either' });
  }

  /** Absent if anyone may have the file. */
  rulesFor(id: AnyId): AntiSteal | undefined {
    return antiStealOf(this.config, id.group);
  }

  /** Visitors can make up groups, and must not be able to make up labels. */
  labelOf(id: AnyId): string {
    return groupNamed(this.config, id.group)?.name ?? 'other';
  }

  locate(asked: FileRequest<AnyId>): Eventual<Located> {
    return this.finder.locate(asked);
  }

  isJudgedElsewhere(asked: FileRequest<AnyId>): boolean {
    return isJudgedByPeer(asked, this.config);
  }

  /** Whether a file that is stored under this id will come to this node's disk. */
  isReplicatedHere(id: AnyId): boolean {
    return groupNamed(this.config, id.group) !== undefined;
  }

  isOnDisk(id: AnyId): Eventual<boolean> {
    return this.store.has(id);
  }
}
