// What the parts of the upload API offer each other.
import type { Config } from '../config/config.js';
import type { ApiRules } from '../config/opt-in/api.js';
import type { Request } from '../http/request.js';
import type { Representation } from '../http/representation.js';
import type { Logger } from '../observe/log.js';
import type { Backend, Content, Metadata } from './backend/backend.js';
import type { Uploads } from './resumable/upload.js';
import type { Call, Caller } from './route.js';
import type { State } from './state/state.js';
import type { DeclaredFile, StoredFile } from './stored-file.js';

export interface Files {
  /** Makes the checks of `store` that need no bytes. An empty name passes, since it may not be known yet. */
  check(declared: DeclaredFile, size?: number): void;
  /** Hashes, stores and catalogues a file. A false hash or size is refused, and stores nothing. */
  store(declared: DeclaredFile, content: Content): Promise<StoredFile>;
  /** Instant upload: a copy of the owner's file with the declared hashes, if any. Asking again gives the same copy. */
  reuse(declared: DeclaredFile, size?: number): Promise<StoredFile | undefined>;
  /** Gives all of the file's metadata. @throws Refusal unless the caller owns the file or has `admin`. */
  authorise(caller: Caller, id: string): Promise<Metadata>;
  /** The name that a file was uploaded under, given its metadata. */
  nameOf(id: string, metadata: Metadata): Promise<string | undefined>;
  /** A file as replies give it, with URLs that work at once. */
  present(file: StoredFile, call: Call): StoredFile & FileUrls;
}

export interface FileUrls {
  readonly url: string;
  /** The same, but a browser saves it under the file's name. */
  readonly downloadUrl: string;
}

export interface FolderPage {
  /** The paths of subfolders. Only a listing of one level has them. */
  readonly folders?: readonly string[];
  readonly files: readonly StoredFile[];
  /** Gives the next page as `after`. Absent on the last. */
  readonly next?: string;
}

/** Each owner's files, by hash and by folder path. */
export interface Catalogue {
  /**
   * A second file at one path takes the first one's place in the listing. If `requested` is given, `findRepeated`
   * answers a repeat of that request with this file.
   */
  add(owner: string, file: StoredFile, requested?: DeclaredFile): Promise<void>;
  /** Gives a file only if the backend still has it. `hash` is an MD5 or a SHA-256. */
  findByHash(owner: string, hash: string): Promise<StoredFile | undefined>;
  /** The file with this MD5 at the declared path or, if there is no path, one recently stored under the same name. */
  findRepeated(declared: DeclaredFile, md5: string): Promise<StoredFile | undefined>;
  nameOf(id: string): Promise<string | undefined>;
  /** Drops all records of a file that is certainly gone, and says whether there were any. */
  forget(id: string): Promise<boolean>;
  /** Stops `findByHash` from finding a file, because its bytes have changed. */
  forgetHashes(id: string): Promise<void>;
  /**
   * Earlier releases gave an instant upload the first upload's id. If other uploads share `id`, this removes the
   * folder entry of one, at `path` if that is given, and gives true: the bytes must stay.
   */
  unlistShared(id: string, upload: { owner: string; firstName?: string; path?: string }): Promise<boolean>;
  /** The files at any depth under `folder`, in order of path. With `isOneLevel`, only its own files and subfolders. */
  list(
    owner: string,
    folder: string,
    page: { after?: string; limit: number; isOneLevel?: boolean },
  ): Promise<FolderPage>;
}

export interface Services {
  readonly config: Config;
  readonly rules: ApiRules;
  readonly log: Logger;
  readonly backend: Backend;
  readonly state: State;
  readonly files: Files;
  readonly catalogue: Catalogue;
  readonly uploads: Uploads;
  /** Reads by the read path: this disk, a peer or S3. It checks no permission. The caller releases the result. */
  readonly open: (id: string, request: Request) => Promise<Representation>;
}
