// Checks the slots of a trunk file against their headers, which hold the size and CRC of their ids.
import {
  FIELDS_LENGTH,
  MAX_EXTENSION_LENGTH,
  SLOT_LENGTH,
  STOCK_EXTENSION_LENGTH,
} from '../fastdfs/file-id.js';
import { mintName } from '../fastdfs/mint.js';
import { LINK } from '../fastdfs/trunk.js';
import { describeCrcs, type ScanFinding } from './findings.js';
import { withStoredFile, type Scan } from './scan.js';
import { Slots, type SlotHeader } from './slots.js';
import type { Directory } from './walk.js';

/** What is at one offset of a trunk, and the offset at which the walk goes on. */
interface Step {
  readonly outcome: 'sound' | 'unchecked' | 'free' | Fault;
  readonly next: number;
}

interface Fault extends Pick<ScanFinding, 'kind' | 'message'> {
  readonly offset: number;
  readonly header?: SlotHeader;
}

export function isTrunkFileName(name: string): boolean {
  return /^\d{6,10}$/.test(name);
}

export function checkTrunkFile(scan: Scan, directory: Directory, name: string): void {
  withStoredFile(scan, directory, { name }, ({ size }, path) => {
    const trunk = new Trunk(scan, size);
    let hasSettled = false;
    for (let at = 0; at < size;) {
      let step = trunk.stepAt(at);
      if (typeof step.outcome === 'object') {
        // A daemon may have freed or refilled the slot while it was being read, so only what shows twice counts.
        const first = JSON.stringify(step.outcome);
        if (!hasSettled) scan.reader.settle();
        hasSettled = true;
        scan.reader.forget();
        step = trunk.stepAt(at);
        if (typeof step.outcome === 'object' && JSON.stringify(step.outcome) !== first) {
          scan.counts.changing++;
          step = { ...step, outcome: 'free' };
        }
      }

      const { outcome } = step;
      if (typeof outcome === 'object') {
        const { kind, offset, message, header } = outcome;
        const rebuiltId = header && `${directory.idPrefix}/${rebuiltName(header, Number(name), offset)}`;
        scan.report({ kind, group: directory.group, path, offset, message, rebuiltId });
      } else if (outcome !== 'free') {
        scan.counts[outcome]++;
      }
      at = step.next;
    }
  });
}

class Trunk {
  readonly #slots: Slots;

  constructor(
    private readonly scan: Scan,
    private readonly size: number,
  ) {
    this.#slots = new Slots(scan.reader, scan.extensionLength);
  }

  /** `start` is 0, or where a slot or other bytes have ended. */
  stepAt(start: number): Step {
    const offset = this.#slots.endOfFreeSpace(start, this.size);
    if (offset === this.size) return { outcome: 'free', next: offset };
    const header = this.#slots.headerAt(offset);
    const step = header ? this.#checkSlot(offset, header) : this.#skipDamage(offset, offset === start);
    return (typeof step.outcome === 'object' && this.#checkExtensionLength(offset)) || step;
  }

  #checkSlot(offset: number, header: SlotHeader): Step {
    const start = offset + this.#slots.headerBytes;
    if (start + header.size > this.size) {
      const message = `the trunk file ends after ${this.size - start} of the slot's ${header.size} bytes`;
      // It may be the header that is wrong, and then there are slots after it.
      return {
        outcome: { kind: 'size', offset, message, header },
        next: this.#slots.nextHeader(start, this.size),
      };
    }

    // A link's header has its target's CRC, or none.
    const crc =
      header.type === LINK ? header.crc32 : this.scan.reader.crcOf(start, header.size, header.crc32);
    // The slack is searched, so that a damaged allocated size cannot hide the slots that it covers.
    const end = Math.min(offset + header.allocated, this.size);
    const next = this.#slots.nextHeader(start + header.size, end);
    if (crc !== header.crc32)
      return {
        outcome: { kind: 'crc', offset, message: describeCrcs(crc, header.crc32, 'header'), header },
        next,
      };
    if (next < end) {
      const message = `its header claims ${header.allocated} bytes, but another slot starts at ${next}`;
      return { outcome: { kind: 'header', offset, message }, next };
    }
    return { outcome: header.type === LINK ? 'unchecked' : 'sound', next };
  }

  /**
   * `isDue` says that a header or free space must begin here.
   * After free space, a header can be recognised only by its shape.
   */
  #skipDamage(offset: number, isDue: boolean): Step {
    const isHeader = isDue || this.#slots.headerAt(offset, 1) !== undefined;
    const next = this.#slots.nextHeader(offset + 1, this.size);
    const extent = next < this.size ? `up to the next slot, at ${next}` : 'up to the end';
    const message = isHeader
      ? `the slot's header is damaged, so nothing can be served from here ${extent}`
      : `there is content with no header ${extent}: an upload that is under way or was cut short, or a wiped header`;
    return { outcome: { kind: isHeader ? 'header' : 'note', offset, message }, next };
  }

  /** Under a wrong `edge.extension_length`, every slot would be reported as damaged. */
  #checkExtensionLength(offset: number): Step | undefined {
    const { reader, extensionLength } = this.scan;
    for (let length = STOCK_EXTENSION_LENGTH; length <= MAX_EXTENSION_LENGTH; length++) {
      const slots = new Slots(reader, length);
      const header = length === extensionLength ? undefined : slots.headerAt(offset);
      if (
        !header?.size ||
        reader.crcOf(offset + slots.headerBytes, header.size, header.crc32) !== header.crc32
      )
        continue;
      const message = `its slots can be read only with edge.extension_length = ${length}`;
      return { outcome: { kind: 'unreadable', offset, message }, next: this.size };
    }
    return undefined;
  }
}

/** Rebuilds a slot's name from its header, which lacks only the source and some random bits. */
function rebuiltName(
  { allocated, extensionField, ...fields }: SlotHeader,
  trunkId: number,
  offset: number,
): string {
  const name = mintName({
    ...fields,
    source: '127.0.0.1',
    extension: '',
    slot: { trunkId, offset, allocated },
  });
  return name.slice(0, FIELDS_LENGTH + SLOT_LENGTH) + extensionField;
}
