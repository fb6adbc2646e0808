import { parseList } from '../addresses.js';
import type { Setting } from '../setting.js';
import * as value from '../values.js';
import { FITS, MAX_SIDE, type Colour, type NegotiatedFormat } from './thumbnails.js';

const sizes: value.ValueType<string[]> = {
  expected: `a list of WIDTHxHEIGHT, each side up to ${MAX_SIDE}, such as 320x320; 0 leaves one side free`,
  parse: (text) =>
    parseList(text, ',', (item) => {
      const sides = /^(\d*)\s*[x×*]\s*(\d*)$/i.exec(item)?.slice(1).map(Number) ?? [0];
      const longest = Math.max(...sides);
      return longest > 0 && longest <= MAX_SIDE ? sides.join('x') : undefined;
    }),
};

const format = value.oneOf('avif', 'webp');
const formats: value.ValueType<NegotiatedFormat[]> = {
  expected: 'a list of avif and webp',
  parse: (text, context) => parseList(text, ',', (item) => format.parse(item, context)),
};

const parameterPair: value.ValueType<string[]> = {
  expected: 'two names of query parameters, such as width, height',
  parse: (text) => /^([\w.-]+)\s*,\s*([\w.-]+)$/.exec(text)?.slice(1),
};

const COLOUR_NAMES = new Map(
  Object.entries({ white: 'fff', black: '000', gray: '808080', grey: '808080', transparent: 'ffffff00' }),
);
const colour: value.ValueType<Colour> = {
  expected: 'white, black, gray, transparent, or a colour in hex as RGB, RRGGBB or RRGGBBAA',
  parse(text) {
    const digits = COLOUR_NAMES.get(text.toLowerCase()) ?? text.replace(/^#/, '');
    if (!/^(?:[\da-f]{3}|[\da-f]{6}|[\da-f]{8})$/i.test(digits)) return undefined;
    const long = digits.length === 3 ? digits.replace(/./g, '$&$&') : digits;
    const [r = 0, g = 0, b = 0, alpha = 255] = Buffer.from(long, 'hex');
    return { r, g, b, alpha: alpha / 255 };
  },
};

export const thumbnails = {
  'edge.thumbnail.sizes': {
    type: sizes,
    otherwise: 'off',
    meaning: 'Turns thumbnails on, in these sizes.',
  },
  'edge.thumbnail.max_side': {
    type: value.integer(1, MAX_SIDE),
    otherwise: 'off',
    meaning: 'Turns thumbnails on, in any size up to this. Listing the sizes is safer.',
  },
  'edge.thumbnail.size_parameters': {
    type: parameterPair,
    meaning: 'Other names for `w` and `h` in a query.',
  },
  'edge.thumbnail.fit': {
    type: value.oneOf(...FITS),
    default: 'inside',
    meaning: 'How a picture is fitted to the size, unless the URL has a `fit`.',
  },
  'edge.thumbnail.background': {
    type: colour,
    default: 'white',
    meaning: 'The colour that `pad` puts around the picture.',
  },
  'edge.thumbnail.animated': {
    type: value.boolean,
    default: 'false',
    meaning: 'Keep a GIF or WebP animated. Otherwise it gives its first frame.',
  },
  'edge.thumbnail.max_animated_pixels': {
    type: value.integer(1, 2 ** 32),
    default: '32000000',
    meaning: 'The largest animation that is kept, as frames × width × height.',
  },
  'edge.thumbnail.auto_formats': {
    type: formats,
    meaning: 'Send the first of these that `Accept` names, unless the URL has a `format`.',
  },
  'edge.thumbnail.quality': {
    type: value.integer(1, 100),
    default: '80',
    meaning: 'The quality of JPEG, WebP and AVIF thumbnails.',
  },
  'edge.thumbnail.max_pixels': {
    type: value.integer(1, 2 ** 32),
    default: '128000000',
    meaning: 'The largest original, as width × height.',
  },
  'edge.thumbnail.max_file_size': {
    type: value.size('1KB', '1GB'),
    default: '128MB',
    meaning: 'The largest original. It is in memory while it is resized.',
  },
  'edge.thumbnail.concurrency': {
    type: value.integer(1, 16),
    default: '1',
    meaning: 'Resizes at once, per worker.',
  },
  'edge.thumbnail.queue': {
    type: value.integer(0, 65_535),
    default: '128',
    meaning: 'Resizes that may wait, per worker.',
  },
  'edge.thumbnail.timeout': {
    type: value.duration('10ms', '1h'),
    default: '30s',
    meaning:
      'The limit for each of three steps: waiting in the queue, reading the original, and resizing it.',
  },
  'edge.thumbnail.cache_size': {
    type: value.size('0', '64GB'),
    default: '64MB',
    meaning: 'Memory for thumbnails, per worker. A tight memory limit lowers the default.',
  },
  'edge.thumbnail.cache_dir': {
    type: value.filePath,
    otherwise: 'off',
    meaning:
      'Also keep thumbnails here, for all workers and across restarts. It may not be inside a store path.',
  },
  'edge.thumbnail.cache_dir_size': {
    type: value.size('64KB', '65536GB'),
    default: '1GB',
    meaning: 'The most that the directory holds.',
  },
} satisfies Record<string, Setting>;
