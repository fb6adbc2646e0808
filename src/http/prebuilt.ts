import type { Reply, ReplyHeaders } from './reply.js';

/** The core's last plain 200 for a source, kept with the two things that it depends on. */
export class Prebuilt {
  #reply: Reply | undefined;
  #cacheControl = '';
  #siteHeaders: ReplyHeaders | undefined;

  replyFor(cacheControl: string, siteHeaders: ReplyHeaders): Reply | undefined {
    return cacheControl === this.#cacheControl && siteHeaders === this.#siteHeaders ? this.#reply : undefined;
  }

  keep(reply: Reply, cacheControl: string, siteHeaders: ReplyHeaders): void {
    this.#reply = reply;
    this.#cacheControl = cacheControl;
    this.#siteHeaders = siteHeaders;
  }
}
