import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { Answer } from './http-server.ts';

const TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};

/** Nothing inline and nothing from elsewhere. With trusted types, the browser refuses to parse any text as markup. */
const POLICY = [
  ...['default-src', 'base-uri', 'form-action', 'frame-ancestors', 'trusted-types'].map((name) => `${name} 'none'`),
  ...['script-src', 'style-src', 'img-src', 'connect-src'].map((name) => `${name} 'self'`),
  "require-trusted-types-for 'script'",
].join('; ');

/** `name` comes from our own list of routes, never from a request. */
export async function pageFile(name: string): Promise<Answer> {
  return {
    status: 200,
    headers: { 'content-type': `${TYPES[extname(name)]}; charset=utf-8`, 'content-security-policy': POLICY },
    body: await readFile(new URL(`../monitor/page/${name}`, import.meta.url), 'utf8'),
  };
}
