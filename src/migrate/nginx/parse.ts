// nginx's syntax, by the rules of `ngx_conf_read_token`. No error quotes the text, which may hold a secret.
import { NginxConfigError, originOf } from './directive.js';

export interface Statement {
  readonly words: readonly string[];
  readonly line: number;
  readonly block?: readonly Statement[];
}

const MAX_DEPTH = 64;
const BLANKS_AND_COMMENTS = /(?:[ \t\r\n]+|#[^\n]*)*/y;
const QUOTED = /"(?:[^"\\]|\\[^])*"|'(?:[^'\\]|\\[^])*'/y;
/** `#`, `}` and quotes are ordinary inside a word, and so is the `{` of `${name}`. */
const BARE = /(?:\\[^]|\$\{*|[^ \t\r\n;{\\])+/y;
/** In other blocks, such as `map`, a statement may start with any text. */
const HOLDS_DIRECTIVES = /^(?:http|server|location|if)$/;
/** Web pages indent with these, and nginx takes them for part of a word. */
const PASTED_SPACE = /[\u00a0\u200b\u3000]/;
const ESCAPES: Record<string, string> = { t: '\t', r: '\r', n: '\n' };
/** A long string or comment, a line comment, a short string, or any one character. */
const LUA_TOKEN = /(?:--)?\[(=*)\[[^]*?\]\1\]|--[^\n]*|"(?:[^"\\\n]|\\[^])*"|'(?:[^'\\\n]|\\[^])*'|[^]/y;

export function parse(text: string, file: string): Statement[] {
  return new Parser(text, file).statements(0);
}

class Parser {
  #at = 0;
  #line = 1;

  constructor(
    private readonly text: string,
    private readonly file: string,
  ) {}

  /** Reads to the end of a block, or of the file at depth 0. */
  statements(depth: number, openedAt = 0, blockName = ''): Statement[] {
    if (depth > MAX_DEPTH) this.#fail(`blocks are nested more than ${MAX_DEPTH} deep`);
    const statements: Statement[] = [];
    for (;;) {
      this.#take(BLANKS_AND_COMMENTS);
      const next = this.text[this.#at];
      if (next === undefined && depth > 0) this.#fail('this block has no closing "}"', openedAt);
      if (next === '}' && depth === 0) this.#fail('unexpected "}"');
      if (next === undefined || next === '}') break;
      statements.push(this.#statement(depth, blockName));
    }
    this.#at++;
    return statements;
  }

  #statement(depth: number, blockName: string): Statement {
    const line = this.#line;
    const words: string[] = [];
    for (;;) {
      const next = this.text[this.#at];
      if (next === undefined || next === '}') this.#fail('this directive has no closing ";"', line);
      if (next === ';' || next === '{') {
        if (words.length === 0) this.#fail(`unexpected "${next}"`);
        if (next === '{' && PASTED_SPACE.test(words[0]!)) this.#checkName(words[0]!, line);
        this.#at++;
        if (next === ';') return { words, line };
        const isLua = words[0]!.endsWith('_by_lua_block');
        const block = isLua ? this.#skipLua(line) : this.statements(depth + 1, line, words[0]);
        return { words, line, block };
      }
      words.push(this.#word(next === '"' || next === "'"));
      if (words.length === 1 && HOLDS_DIRECTIVES.test(blockName)) this.#checkName(words[0]!, line);
      this.#take(BLANKS_AND_COMMENTS);
    }
  }

  /** Stray text would otherwise take the next directive for its arguments, and hide it. */
  #checkName(name: string, line: number): void {
    const odd = /[^!-~]/u.exec(name)?.[0];
    if (odd === undefined) return;
    const code = odd.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0');
    const advice = PASTED_SPACE.test(odd) ? 'replace it with an ordinary space' : 'a comment starts with "#"';
    this.#fail(`a directive's name has the character U+${code}, which nginx refuses too; ${advice}`, line);
  }

  #word(isQuoted: boolean): string {
    const raw = this.#take(isQuoted ? QUOTED : BARE);
    if (raw === undefined)
      this.#fail(isQuoted ? 'this quote is never closed' : 'the file ends in a backslash');
    if (isQuoted && /[^ \t\r\n;{)]/.test(this.text[this.#at] ?? ''))
      this.#fail('a closing quote must be followed by a space or ";"');
    return (isQuoted ? raw.slice(1, -1) : raw).replace(
      /\\(["'\\trn])/g,
      (_, escaped: string) => ESCAPES[escaped] ?? escaped,
    );
  }

  #skipLua(openedAt: number): [] {
    for (let depth = 1; depth > 0;) {
      const token = this.#take(LUA_TOKEN) ?? this.#fail('this Lua block has no closing "}"', openedAt);
      if (token === '{') depth++;
      if (token === '}') depth--;
    }
    return [];
  }

  #take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const token = pattern.exec(this.text)?.[0];
    if (token === undefined) return undefined;
    this.#at += token.length;
    this.#line += token.split('\n').length - 1;
    return token;
  }

  #fail(message: string, line = this.#line): never {
    throw new NginxConfigError(`${originOf({ file: this.file, line })}: ${message}`);
  }
}
