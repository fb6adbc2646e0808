import type { Refusal } from './refusal.js';

/** A zip looks up thousands of files for one request. */
const MAX_STEPS = 16;

/**
 * What was decided for one request, for the debug log. Write to it as `request.trace?.step(...)`, which builds no
 * text at other log levels. A file that is served from this node's memory or disk needs no step.
 */
export class Trace {
  readonly steps: string[] = [];
  rewrite: { readonly pattern: RegExp; readonly target: string } | undefined;
  refusal: Refusal | undefined;

  step(text: string): void {
    if (this.steps.length < MAX_STEPS) this.steps.push(text);
    else this.steps[MAX_STEPS] = 'further steps were left out';
  }

  rewritten(pattern: RegExp, target: string): void {
    this.rewrite = { pattern, target };
  }

  refused(refusal: Refusal): void {
    this.refusal = refusal;
  }
}
