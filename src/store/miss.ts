import type { Damage } from './damage.js';

/** The result of a lookup when this node has no copy that it may serve. */
export class Miss {
  constructor(
    /** For the operator. It names the path that was tried. */
    readonly why: string,
    /** Set for a trunk slot that is there, but fails its CRC. */
    readonly damage?: Damage,
  ) {}
}
