// Reads zips with two programs that share no code with ours.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { needs } from './programs.js';

export const NEEDS_READERS = needs('unzip', 'python3');

const run = (program, ...args) => promisify(execFile)(program, args, { maxBuffer: 2 ** 26 });

const LIST = `
import hashlib, json, sys, zipfile
archive = zipfile.ZipFile(sys.argv[1])
def describe(entry):
    digest = hashlib.md5()
    with archive.open(entry) as stream:
        while chunk := stream.read(1 << 20): digest.update(chunk)
    return {'name': entry.filename, 'md5': digest.hexdigest(), 'time': entry.date_time}
print(json.dumps([describe(entry) for entry in archive.infolist()]))
`;

/** Gives `{ name, md5, time }` for each entry. It rejects if either program finds a fault, or unzip so much as warns. */
export async function entriesOf(file) {
  const [{ stdout }] = await Promise.all([run('python3', '-Sc', LIST, file), run('unzip', '-tqq', file)]);
  return JSON.parse(stdout);
}
