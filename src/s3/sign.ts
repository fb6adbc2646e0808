import aws4 from 'aws4';
import type { Credentials } from '../config/s3-credentials.js';

export type Headers = Readonly<Record<string, string>>;

/** The only encoding that SigV4 allows, so that the path which is signed is the path which is sent. */
export function uriEncode(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

/** Adds the host, the time and a SigV4 signature. `target` is already encoded, and names are in lower case. */
export function signedHeaders(
  { origin, region }: { readonly origin: string; readonly region: string },
  { accessKey, secretKey, sessionToken }: Credentials,
  method: string,
  target: string,
  headers: Headers,
): Headers {
  // aws4 would sign bytes past ASCII as if they were UTF-8, which is not how they are sent.
  const raw = Object.keys(headers).filter((name) => /[\x80-\xff]/.test(headers[name]!));
  const request = {
    service: 's3',
    region,
    method,
    path: target,
    headers: { ...headers, host: new URL(origin).host },
    extraHeadersToInclude: { range: true },
    extraHeadersToIgnore: Object.fromEntries(raw.map((name) => [name, true])),
  };
  // Without the second argument, aws4 would look for credentials in the environment.
  return aws4.sign(request, { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken })
    .headers as Headers;
}
