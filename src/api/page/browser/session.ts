import { byId } from './dom.js';
import { recall, remember } from './storage.js';

/** Whom a token names, or undefined if it is no JWT. Only the server can tell whether it is good. */
function ownerIn(token: string): string | undefined {
  try {
    const payload = /^[\w-]+\.([\w-]+)\.[\w-]+$/.exec(token)![1]!.replaceAll('-', '+').replaceAll('_', '/');
    const bytes = Uint8Array.from(atob(payload), (character) => character.charCodeAt(0));
    return String((JSON.parse(new TextDecoder().decode(bytes)) as { sub?: string }).sub ?? '');
  } catch {
    return undefined;
  }
}

/** The token, and the form that asks for one. */
export class Session {
  token: string | undefined;
  owner: string | undefined;

  constructor(private readonly onChange: () => void) {}

  start(): void {
    const field = byId<HTMLInputElement>('token');
    byId('sign-in').onsubmit = (event) => {
      event.preventDefault();
      this.#use(field.value);
      if (!this.token) return;
      field.value = '';
      byId('pick-files').focus();
    };
    byId('forget-token').onclick = () => this.end('');
    addEventListener('hashchange', () => this.#takeFromAddress());

    const kept = recall<string>('sessionStorage', 'token');
    if (this.#takeFromAddress()) return;
    if (kept) this.#use(kept);
    else this.end('');
  }

  end(problem: string): void {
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
    if (ownerIn(token) === undefined)
      this.end('That is not a token. One has three parts, with dots between them.');
    else this.#set(token, '');
  }

  #set(token: string | undefined, problem: string): void {
    this.token = token;
    this.owner = token && ownerIn(token);
    remember('sessionStorage', 'token', token);
    byId('owner').textContent = this.owner ? `as ${this.owner}` : '';
    byId('token-problem').textContent = problem;
    byId('sign-in').hidden = token !== undefined;
    byId('forget-token').hidden = byId('zip').hidden = token === undefined;
    this.onChange();
  }
}
