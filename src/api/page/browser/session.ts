import { byId } from './dom.js';
import { messages } from './language.js';
import { printable } from './names.js';
import { loadItem, saveItem } from './storage.js';

interface Claims {
  readonly owner: string;
  readonly scopes: readonly string[];
  /** In Unix seconds. */
  readonly expiresAt: number;
}

/** What a token says, or undefined if it is no JWT. Only the server can tell whether it is good. */
function claimsIn(token: string): Claims | undefined {
  try {
    const payload = /^[\w-]+\.([\w-]+)\.[\w-]+$/.exec(token)![1]!.replaceAll('-', '+').replaceAll('_', '/');
    const bytes = Uint8Array.from(atob(payload), (character) => character.charCodeAt(0));
    const {
      sub = '',
      scope = '',
      exp,
    } = JSON.parse(new TextDecoder().decode(bytes)) as Record<string, string | number>;
    return { owner: String(sub), scopes: String(scope).split(' '), expiresAt: Number(exp) };
  } catch {
    return undefined;
  }
}

/** The token, and the form that asks for one. */
export class Session {
  token: string | undefined;
  #claims: Claims | undefined;

  constructor(private readonly onChange: () => void) {}

  get owner(): string | undefined {
    return this.#claims?.owner;
  }

  /** Only decides what the page offers. The server checks each call. */
  may(scope: 'read' | 'delete'): boolean {
    return this.#claims?.scopes.some((granted) => granted === scope || granted === 'admin') ?? false;
  }

  start(): void {
    const field = byId<HTMLInputElement>('token');
    byId('sign-in').onsubmit = (event) => {
      event.preventDefault();
      this.#use(field.value);
      if (!this.token) return;
      field.value = '';
      byId('pick-files').focus();
    };
    byId('forget-token').onclick = () => this.#end('');
    addEventListener('hashchange', () => this.#takeFromAddress());

    const kept = loadItem<string>('sessionStorage', 'token');
    if (this.#takeFromAddress()) return;
    if (kept) this.#use(kept);
    else this.#end('');
  }

  refused(): void {
    const hasExpired = this.#claims!.expiresAt * 1000 <= Date.now();
    this.#end(hasExpired ? messages.tokenExpired : messages.tokenRefused);
  }

  #end(problem: string): void {
    this.#set(undefined, problem);
    byId('token').focus();
  }

  /** A fragment is never sent to a server, but it would stay in the address bar and in what is copied from it. */
  #takeFromAddress(): boolean {
    const token = new URLSearchParams(location.hash.slice(1)).get('token');
    if (token === null) return false;
    history.replaceState(null, '', location.pathname + location.search);
    this.#use(token);
    return true;
  }

  #use(pasted: string): void {
    const token = pasted.replace(/^\s*Bearer\s|\s/gi, '');
    if (!claimsIn(token)) this.#end(messages.notAToken);
    else this.#set(token, '');
  }

  #set(token: string | undefined, problem: string): void {
    this.token = token;
    this.#claims = token === undefined ? undefined : claimsIn(token);
    saveItem('sessionStorage', 'token', token);
    byId('owner').textContent = this.owner ? messages.owner(printable(this.owner)) : '';
    byId('token-problem').textContent = problem;
    byId('sign-in').hidden = token !== undefined;
    byId('forget-token').hidden = token === undefined;
    this.onChange();
  }
}
