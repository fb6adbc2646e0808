import fs from 'node:fs';
import path from 'node:path';
import { decodeLine, describeFailure, readLines } from './files.js';
import type { Problems } from './problems.js';

/** One `key = value`, from a file, the environment or a flag. */
export interface Entry {
  readonly key: string;
  readonly text: string;
  /** The value as FastDFS sees it: not decoded, and trimmed of ASCII blanks only. */
  readonly bytes: Buffer;
  readonly givenBy: 'file' | 'environment' | 'flag';
  /** `file:line`, or the name of a variable or flag. */
  readonly origin: string;
}

export interface Section {
  /** Where the heading first appears. */
  readonly origin: string;
  readonly entries: Entry[];
}

export interface Ini {
  /** Where relative paths start: beside the top-level file, unless `#@directory` says otherwise. */
  directory: string;
  /** The top-level file, and then those that it includes. */
  readonly files: string[];
  readonly global: Entry[];
  readonly sections: Map<string, Section>;
  /** Lines that are not `key = value`. Only the first word is kept, because the rest may be a secret. */
  readonly strayLines: { readonly origin: string; readonly firstWord: string }[];
}

/** Bounds the depth of includes and their breadth at once. */
const MAX_FILES = 64;
const INCLUDE = /^#include\s+(?:file:\/\/)?(.+)/i;
/**
 * fdfs-edge's own directive.
 * It sets where relative paths start, so that a site's file can be included from another directory.
 */
const DIRECTORY = /^#@directory\s+(.+)/;
const DIRECTIVE = /^#@(?:if|else|endif|for|endfor|set|function|add_annotation)\b/i;
// FastDFS knows only `#`, but the others work there too: they make a key that nothing asks for.
const COMMENT = /^(?:[#＃;]|\/\/)/;

export function emptyIni(): Ini {
  return { directory: process.cwd(), files: [], global: [], sections: new Map(), strayLines: [] };
}

/** Reads a file in FastDFS's dialect, and those it includes. Undefined if the file itself cannot be read. */
export function readIni(file: string, problems: Problems): Ini | undefined {
  const reader = new IniReader(path.dirname(file), problems);
  try {
    reader.read(file, []);
    return reader.ini;
  } catch (error) {
    problems.error(file, `cannot read the file: ${describeFailure(error)}`);
    return undefined;
  }
}

class IniReader {
  readonly ini = emptyIni();

  constructor(
    directory: string,
    private readonly problems: Problems,
  ) {
    this.ini.directory = directory;
  }

  read(file: string, includers: readonly string[]): void {
    const realPath = fs.realpathSync(file);
    if (includers.includes(realPath)) throw new Error('it includes itself');
    if (this.ini.files.length >= MAX_FILES) throw new Error(`that makes more than ${MAX_FILES} files`);
    this.ini.files.push(file);

    let entries = this.ini.global;
    for (const [index, bytes] of readLines(file).entries()) {
      const origin = `${file}:${index + 1}`;
      // Text pasted from web pages brings zero-width spaces, which `trim` leaves.
      const line = decodeLine(bytes).replaceAll('\u200b', '').trim();
      const included = INCLUDE.exec(line)?.[1];
      const directory = DIRECTORY.exec(line)?.[1];
      const directive = DIRECTIVE.exec(line)?.[0];

      if (included) {
        this.#include(included, origin, [...includers, realPath]);
        entries = this.ini.global;
      } else if (directory) {
        this.ini.directory = path.resolve(this.ini.directory, directory);
      } else if (directive) {
        this.problems.error(origin, `${directive} is not supported: write out the lines that it stands for`);
      } else if (line.startsWith('[')) {
        entries = this.#openSection(line, origin);
      } else if (line !== '' && !COMMENT.test(line)) {
        const entry = parseEntry(line, bytes, origin);
        if (entry) entries.push(entry);
        else this.ini.strayLines.push({ origin, firstWord: /[\w.-]+/.exec(line)?.[0] ?? '' });
      }
    }
  }

  #include(name: string, origin: string, includers: readonly string[]): void {
    if (/^https?:\/\//i.test(name)) {
      this.problems.error(origin, '#include of a URL is not supported: save the file and include it by path');
      return;
    }
    const file = path.resolve(this.ini.directory, name);
    try {
      this.read(file, includers);
    } catch (error) {
      const advice = '#include is not a comment; ##include is';
      this.problems.error(origin, `cannot include ${file}: ${describeFailure(error)} (${advice})`);
    }
  }

  /** Returns the list that the entries under this heading join. */
  #openSection(heading: string, origin: string): Entry[] {
    const name = /^\[([^\]]*)\]$/.exec(heading)?.[1]?.trim();
    if (name === undefined) {
      this.problems.error(origin, 'a heading must be [name], alone on its line');
      return [];
    }
    if (name === '') return this.ini.global;

    const section = this.ini.sections.get(name) ?? { origin, entries: [] };
    this.ini.sections.set(name, section);
    return section.entries;
  }
}

function parseEntry(line: string, lineBytes: Buffer, origin: string): Entry | undefined {
  const [, key, text] = /^([\w.-]+)\s*=\s*(.*)$/s.exec(line) ?? [];
  if (key === undefined || text === undefined) return undefined;

  const isNotBlank = (byte: number): boolean => byte !== 0x20 && byte !== 0x09;
  const value = lineBytes.subarray(lineBytes.indexOf('=') + 1);
  const bytes = value.subarray(value.findIndex(isNotBlank), value.findLastIndex(isNotBlank) + 1);
  return { key, text, bytes, givenBy: 'file', origin };
}
