import type { LRUCache } from 'lru-cache';
import { hasCrc } from '../../fastdfs/crc.js';
import type { FileId } from '../../fastdfs/file-id.js';
import type { Slice } from '../../http/range.js';
import type { Validators } from '../../http/representation.js';
import { wrongCrc, wrongSize, type Damage } from '../../store/damage.js';
import { MAX_LOGIC_NAME_BYTES } from '../../store/layout.js';
import { blockCrcsOf, type BlockCrcs } from '../../store/slot.js';
import {
  MAX_HASHED_BYTES,
  validatorsFromId,
  validatorsOfCopy,
  validatorsOfDamaged,
} from '../../store/validators.js';
import { detached } from '../../util/text.js';
import { chunksFrom, type PeerResponse, type PeerHead } from './peer-response.js';
import { SMALL_FILE_BYTES, type PeerRequest, type Route, type WantedBytes } from './route.js';
import { RouteError, type Failure } from './route-error.js';

/** Another member's copy of a file, as far as it has been read. */
export interface RemoteCopy {
  readonly route: Route;
  readonly head: PeerHead;
  readonly validators: Validators;
  readonly damage?: Damage;
  /** The whole content of a small file. */
  readonly bytes?: Buffer;
  /** Set for a trunk slot that is too large for `bytes`. */
  readonly blockCrcs?: BlockCrcs;
  /** The response that is delivering `head.slice`. The `RemoteFile` that takes it over clears this field. */
  response?: PeerResponse;
  /** The routes that failed before this one. `Search` sets this when it ends. */
  failures?: readonly Failure[];
}

/**
 * Asks one route for a file, and checks the copy. It has one response open at a time, and rejects with a `RouteError`.
 */
export class Attempt {
  #response!: PeerResponse;
  #abortedBy: Error | undefined;

  constructor(
    readonly route: Route,
    private readonly peerRequest: PeerRequest,
    /** Whether the member's copy cannot be one that is still arriving. */
    private readonly isComplete: boolean,
  ) {}

  get lastActiveAt(): number {
    return this.#response.lastActiveAt;
  }

  get hasHead(): boolean {
    return this.#response.hasHead;
  }

  abort(reason?: Error): void {
    this.#abortedBy ??= reason ?? new RouteError('skipped', 'another route was quicker');
    this.#response.abort(this.#abortedBy);
  }

  /** Resolves only once body bytes have arrived, so that another route can still be tried if they do not. */
  async find(wanted: WantedBytes, knownSlots: LRUCache<string, BlockCrcs>): Promise<RemoteCopy> {
    const { id } = this.peerRequest;
    const isLargeSlot = id.kind === 'trunk' && id.size! > SMALL_FILE_BYTES && wanted !== 'none';
    let head = await this.#open(isLargeSlot ? 'none' : wanted);
    let damage = this.#damageIn(head);
    if (id.kind === 'appender' && head.size <= MAX_HASHED_BYTES && wanted !== 'whole')
      head = await this.#open((wanted = 'whole'));

    let bytes: Buffer | undefined, blockCrcs: BlockCrcs | undefined, response: PeerResponse | undefined;
    if (isLargeSlot) {
      if (head.size === id.size) blockCrcs = await this.#checkSlot(knownSlots);
      if (head.size === id.size && !blockCrcs) damage = wrongCrc('its copy');
    } else if (wanted === 'whole' && head.size <= SMALL_FILE_BYTES) {
      bytes = await this.#readWhole(head.size);
      if (head.size === id.size && !hasCrc(id.crc32, [bytes])) damage = wrongCrc('its copy');
    } else {
      await (response = this.#response).readable();
    }
    const validators = validatorsOf(id, head, damage, bytes);
    return { route: this.route, head, validators, damage, bytes, blockCrcs, response };
  }

  /** Gets `slice` of the version that `earlier` is. */
  async continueFrom(earlier: RemoteCopy, slice: Slice): Promise<RemoteCopy> {
    const head = await this.#open(slice);
    const validators = validatorsOf(this.peerRequest.id, head, this.#damageIn(head));
    const isSame = isInterchangeable(earlier)
      ? validators.etag === earlier.validators.etag
      : // An appender with no ETag still has the bytes that were promised, if it has only grown since.
        (earlier.validators.etag === undefined && head.size > earlier.head.size) ||
        (head.size === earlier.head.size && head.modifiedAt === earlier.head.modifiedAt);
    if (!isSame) throw new RouteError('unusable', 'it has another version than the one being sent');
    await this.#response.readable();
    return { route: this.route, head, validators, response: this.#response };
  }

  #open(wanted: WantedBytes): Promise<PeerHead> {
    if (this.#abortedBy) throw this.#abortedBy;
    this.#response?.abort();
    return (this.#response = this.route.fetch(this.peerRequest, wanted)).head();
  }

  #damageIn(head: PeerHead): Damage | undefined {
    const unusable = whyNotTheFile(head, this.peerRequest, this.route, this.isComplete);
    if (unusable) throw new RouteError('unusable', unusable);
    const { id } = this.peerRequest;
    if (id.size === undefined || head.size === id.size)
      return head.admitsDamage ? wrongCrc('its copy') : undefined;
    // A link in a trunk has the length of its target's name where the size would be.
    const mayBeLink = id.kind === 'trunk' && id.size <= MAX_LOGIC_NAME_BYTES && !head.admitsDamage;
    return mayBeLink ? undefined : wrongSize('its copy', head.size, id);
  }

  async #readWhole(size: number): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for (let length = 0; length < size;) {
      for (const chunk of await this.#response.read()) {
        chunks.push(chunk);
        length += chunk.length;
      }
    }
    return chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
  }

  async #checkSlot(knownSlots: LRUCache<string, BlockCrcs>): Promise<BlockCrcs | undefined> {
    const { id } = this.peerRequest;
    const key = slotKey(this.route, id);
    const blockCrcs = knownSlots.get(key) ?? (await blockCrcsOf(id.crc32, id.size!, () => this.#wholeFile()));
    if (blockCrcs) knownSlots.set(detached(key), blockCrcs);
    return blockCrcs;
  }

  async *#wholeFile(): AsyncIterable<Buffer> {
    await this.#open('whole');
    yield* chunksFrom(this.#response);
  }
}

/** The key includes the member, since one member's slot can be damaged while another's is good. */
export function slotKey({ member }: Route, id: FileId): string {
  return `${member.key} ${id.text}`;
}

/** Returns a reason if the size shows that the response is not a copy of the file at all, not even a damaged one. */
function whyNotTheFile(
  head: PeerHead,
  peerRequest: PeerRequest,
  route: Route,
  isComplete: boolean,
): string | undefined {
  const { id, isAuthorisedByPeer, sizeIfPacked } = peerRequest;
  const { size, modifiedAt, admitsDamage } = head;
  if (size === sizeIfPacked)
    return 'it has a trunk slot for an id that no daemon makes (edge.extension_length)';
  if (id.size === undefined || size === id.size) return undefined;
  if (size < id.size && !isComplete) return `it has ${size} of ${id.size} bytes so far`;
  // An HTTP server may have sent a placeholder picture. So its wrong size is taken for a damaged copy only if it says
  // so itself, or if no daemon may be asked instead.
  const isBelieved =
    route.servedFrom === 'daemon' || admitsDamage || (isAuthorisedByPeer && modifiedAt !== undefined);
  return isBelieved ? undefined : `it has ${size} bytes where the id says ${id.size}`;
}

/** Whether any copy with the same tag has the same bytes, so that a download can go on from another member. */
export function isInterchangeable({ validators }: RemoteCopy): boolean {
  return validators.etag !== undefined && validators.changes !== 'unknown';
}

function validatorsOf(id: FileId, head: PeerHead, damage: Damage | undefined, bytes?: Buffer): Validators {
  const { size, modifiedAt } = head;
  const mtimeMs = modifiedAt === undefined ? Date.now() : modifiedAt * 1000;
  if (damage) return validatorsOfDamaged(size, mtimeMs);
  if (size === id.size) return validatorsFromId(id);
  const validators = validatorsOfCopy(id, size, mtimeMs, bytes);
  // The id does not describe the target of a link in a trunk. Without a date, versions of a slave cannot be told apart.
  const isUnsure = id.kind === 'trunk' || (id.kind === 'slave' && modifiedAt === undefined);
  return isUnsure ? { ...validators, changes: 'unknown' } : validators;
}
