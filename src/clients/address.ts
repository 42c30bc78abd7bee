export interface Address {
  readonly host: string;
  readonly port: number;
}

/** Reads `host`, `host:port` or `[IPv6]:port`. */
export function parseAddress(text: string, defaultPort: number): Address {
  const [, bracketed, plain, digits] = /^(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  const port = digits ? Number(digits) : defaultPort;
  if (!host || port < 1 || port > 65_535) throw new Error('expected host:port');
  return { host, port };
}

export function showAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** A user or password from a URL. People often leave a `%` in one unescaped. */
export function decodeCredential(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
