import { slotHeaderBytes, slotHolds, type PackedId } from '../fastdfs/trunk.js';
import { Refusal } from '../http/refusal.js';
import type { ExtentGuard } from '../http/reply.js';
import type { Eventual } from '../util/eventual.js';
import type { OpenFile } from './open-file.js';

const scratchHeader = Buffer.alloc(64);

/** The place of one id in a trunk file. A download can outlive its file, and the slot then goes to somebody else's. */
export class Slot implements ExtentGuard {
  constructor(
    private readonly trunk: OpenFile,
    private readonly id: PackedId,
  ) {}

  holds(): Eventual<ReturnType<typeof slotHolds>> {
    const { trunk, id } = this;
    if (trunk.readNow(scratchHeader, 0, slotHeaderBytes(id), id.slot.offset))
      return slotHolds(scratchHeader, id);
    const header = Buffer.alloc(slotHeaderBytes(id));
    return Promise.resolve(trunk.read(header, id.slot.offset)).then((length) =>
      slotHolds(header.subarray(0, length), id),
    );
  }

  holdsNow(): boolean {
    const { trunk, id } = this;
    return (
      trunk.readNow(scratchHeader, 0, slotHeaderBytes(id), id.slot.offset) &&
      slotHolds(scratchHeader, id) === 'file'
    );
  }

  verify(): Eventual<void> {
    if (this.holdsNow()) return;
    return Promise.resolve(this.holds()).then((holds) => {
      if (holds !== 'file')
        throw new Refusal('not_found', `${this.toString()} was freed while it was being read`);
    });
  }

  toString(): string {
    return `the slot at ${this.id.slot.offset} of ${this.trunk.path}`;
  }
}
