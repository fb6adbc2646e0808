// Sample files are generated, so that the package ships no media.
import { crc32, deflateSync } from 'node:zlib';

type Colour = readonly [number, number, number];

export function gradientPng(from: Colour, to: Colour, width = 480, height = 270): Buffer {
  const rowBytes = 1 + width * 3; // Each row starts with its filter type, 0.
  const pixels = Buffer.alloc(rowBytes * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const mix = (x + y) / (width + height);
      // A disc, so that a thumbnail shows how it was fitted or cropped.
      const light = Math.hypot(x - width / 2, y - height / 2) < height / 3 ? 35 : 0;
      const colour = from.map((channel, index) =>
        Math.min(255, channel + (to[index]! - channel) * mix + light),
      );
      pixels.set(colour, y * rowBytes + 1 + x * 3);
    }
  }
  const eightBitRgb = Buffer.from([8, 2, 0, 0, 0]);
  return Buffer.concat([
    Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'),
    pngChunk('IHDR', Buffer.concat([bigEndian(width), bigEndian(height), eightBitRgb])),
    pngChunk('IDAT', deflateSync(pixels)),
    pngChunk('IEND', Buffer.alloc(0)),
  ]);
}

function pngChunk(type: string, data: Buffer): Buffer {
  const checked = Buffer.concat([Buffer.from(type), data]);
  return Buffer.concat([bigEndian(data.length), checked, bigEndian(crc32(checked))]);
}

function bigEndian(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

/** A quiet 16-bit mono WAV whose pitch rises, so that a seek can be heard. */
export function risingTone(): Buffer {
  const [seconds, rate] = [20, 22_050];
  const headerBytes = 44;
  const wav = Buffer.alloc(headerBytes + seconds * rate * 2);
  wav.write('RIFF----WAVEfmt ');
  wav.writeUInt32LE(wav.length - 8, 4);
  wav.writeUInt32LE(16, 16); // Length of the format chunk
  wav.writeUInt16LE(1, 20); // PCM
  wav.writeUInt16LE(1, 22); // Channels
  wav.writeUInt32LE(rate, 24);
  wav.writeUInt32LE(rate * 2, 28); // Bytes per second
  wav.writeUInt16LE(2, 32); // Bytes per sample
  wav.writeUInt16LE(16, 34); // Bits per sample
  wav.write('data', 36);
  wav.writeUInt32LE(wav.length - headerBytes, 40);
  for (let sample = 0; sample < seconds * rate; sample++) {
    const time = sample / rate;
    wav.writeInt16LE(
      Math.round(2000 * Math.sin(2 * Math.PI * (220 + 10 * time) * time)),
      headerBytes + sample * 2,
    );
  }
  return wav;
}

export function numberedLines(count: number): Buffer {
  return Buffer.from(
    Array.from({ length: count }, (_, index) => `Line ${index + 1} of a packed file\n`).join(''),
  );
}
