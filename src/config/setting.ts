import type { ValueType } from './values.js';

/** One row of the table of settings. */
export interface Setting {
  readonly type: ValueType<unknown>;
  /** As it would be written in a file. */
  readonly default?: string;
  /** What applies when there is no fixed default, for the reference page. */
  readonly otherwise?: string;
  readonly meaning: string;
  /** Allowed under `[groupN]`, where a group has its `own` value or `inherits` the global one. */
  readonly perGroup?: 'own' | 'inherits';
  /** Each line adds to the list, instead of replacing it. */
  readonly repeats?: boolean;
  /** FastDFS takes zero or less to mean the default. */
  readonly zeroIsDefault?: boolean;
  /** Another key for it in files, which this one outranks. */
  readonly alias?: string;
  readonly flag?: string;
}
