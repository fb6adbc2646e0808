/** Adds 32 bits to a hash for a table. It is quick, and no defence against chosen input. */
export function mix(state: number, value: number): number {
  // A product carries a change only towards the high bits, so it takes two rounds for each bit to reach all others.
  let mixed = Math.imul(state ^ value, 0x9e3779b1);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b);
  return mixed ^ (mixed >>> 13);
}
