/** A file as the API gives it. */
export interface StoredFile {
  readonly id: string;
  readonly name: string;
  readonly path?: string;
  readonly size: number;
  /** Absent for a file that an earlier release stored. */
  readonly sha256?: string;
  readonly url: string;
  readonly downloadUrl: string;
}

/** It opens in the browser, and is saved under the file's name. */
export const sharedLink = ({ downloadUrl }: StoredFile): string => `${downloadUrl}&inline=1`;
