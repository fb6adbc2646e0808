// `extensionLength` is the longest extension that the daemons were built for.

export const MAX_SUFFIX_BYTES = 16;
/** Added to a file's name, it names the file that holds its metadata. */
export const METADATA_ENDING = '-m';
/** Daemons keep a logic name in 128 bytes, with its NUL. */
const MAX_LOGIC_NAME_BYTES = 127 - METADATA_ENDING.length;

/** The extension if an id can hold it, or else none. */
export function usableExtension(extension: string, extensionLength: number): string {
  const fits = extension.length <= extensionLength && /^[\w-]+(?:\.[\w-]+)*$/.test(extension);
  return fits && !extension.endsWith(METADATA_ENDING) ? extension : '';
}

/** What a daemon calls a slave. `master` is an id or a logic name, and so is the result. */
export function slaveName(
  master: string,
  suffix: string,
  extension: string,
  extensionLength: number,
): string {
  const dot = master.indexOf('.', master.length - extensionLength - 1);
  return (dot < 0 ? master : master.slice(0, dot)) + suffix + (extension && `.${extension}`);
}

/** Why there can be no such slave, if there cannot. `extension` must be usable. */
export function slaveFault(
  masterLogicName: string,
  suffix: string,
  extension: string,
  extensionLength: number,
): string | undefined {
  if (suffix.length > MAX_SUFFIX_BYTES || !/^[\w.-]+$/.test(suffix)) {
    return `a slave's suffix is 1 to ${MAX_SUFFIX_BYTES} of A-Z a-z 0-9 . _ -`;
  }
  const name = slaveName(masterLogicName, suffix, extension, extensionLength);
  // A daemon refuses only the suffix "-m" itself, and so lets ".jpg-m" forge the metadata of a .jpg master.
  if (name.endsWith(METADATA_ENDING)) return `a name that ends in ${METADATA_ENDING} is a metadata file`;
  return name.length > MAX_LOGIC_NAME_BYTES ? "the slave's name would be too long" : undefined;
}
