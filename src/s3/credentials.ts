import { describeFailure } from '../config/files.js';
import type { S3Rules } from '../config/opt-in/s3.js';
import { type Credentials, type CredentialsFile, readCredentials } from '../config/s3-credentials.js';

const REREAD_MS = 1000;

/** The keys to sign with: those of the settings, or the last good ones in `edge.s3.credentials_file`. */
export class CredentialSource {
  /** Why the file could not be used at the last try. */
  problem: string | undefined;
  readonly #file: CredentialsFile | undefined;
  #credentials: Credentials;
  #readAt = -Infinity;

  constructor({ credentials, credentialsFile }: S3Rules) {
    this.#credentials = credentials;
    this.#file = credentialsFile;
  }

  current(): Credentials {
    if (performance.now() - this.#readAt > REREAD_MS) this.#reread();
    return this.#credentials;
  }

  /** Looks at the file at once, for when S3 has refused `used`. */
  hasOtherThan(used: Credentials): boolean {
    this.#reread();
    const { accessKey, secretKey, sessionToken } = this.#credentials;
    return accessKey !== used.accessKey || secretKey !== used.secretKey || sessionToken !== used.sessionToken;
  }

  #reread(): void {
    if (!this.#file) return;
    this.#readAt = performance.now();
    try {
      this.#credentials = readCredentials(this.#file);
      this.problem = undefined;
    } catch (error) {
      // The file may be half written, and the previous keys may still be good.
      this.problem = describeFailure(error);
    }
  }
}
