// An ESLint rule. The published ones pass over `import type`, which ties two files together for a reader all the same.
import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';

const parsed = new Map();

function resolve(importer, specifier) {
  return path.resolve(path.dirname(importer), specifier.replace(/\.js$/, '.ts'));
}

/** The project's own files that `file` imports. An editor keeps this module loaded, so changed files are read again. */
function importsOf(file) {
  const changedAt = fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs;
  if (changedAt === undefined) return [];
  if (parsed.get(file)?.changedAt !== changedAt) {
    const specifiers = ts
      .preProcessFile(fs.readFileSync(file, 'utf8'))
      .importedFiles.map((it) => it.fileName);
    const files = specifiers.filter((name) => name.startsWith('.')).map((name) => resolve(file, name));
    parsed.set(file, { changedAt, files });
  }
  return parsed.get(file).files;
}

/** The shortest chain of imports that leads from one file to another, if there is one. */
function findChain(from, to) {
  const chains = new Map([[from, [from]]]);
  for (const [file, chain] of chains) {
    if (file === to) return chain;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
}

export default {
  meta: { type: 'problem', schema: [], messages: { cycle: 'This import closes a cycle: {{chain}}.' } },
  create(context) {
    function check({ source }) {
      if (!source?.value?.startsWith('.')) return;
      const chain = findChain(resolve(context.filename, source.value), context.filename);
      if (!chain) return;
      const names = chain.map((file) => path.relative(context.cwd, file));
      context.report({ node: source, messageId: 'cycle', data: { chain: names.join(' → ') } });
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportNamedDeclaration: check,
      ExportAllDeclaration: check,
    };
  },
};
