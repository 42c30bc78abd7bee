import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { unpackedPackage } from './brokers/debian-package.ts';

/** Debian's headless Chromium, unpacked with the libraries and fonts that the system lacks. */
export async function startBrowser() {
  const root = await unpackedPackage('chromium-headless-shell');
  const libraries = [join(root, 'usr/lib'), join(root, 'lib')]
    .filter(existsSync)
    .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))
    .flatMap((folder) => [folder, join(folder, 'pulseaudio')]);
  const fonts = existsSync('/etc/fonts/fonts.conf')
    ? {}
    : { FONTCONFIG_PATH: join(root, 'etc/fonts'), XDG_DATA_HOME: join(root, 'usr/share') };
  return chromium.launch({
    executablePath: join(root, 'usr/lib/chromium/chromium-headless-shell'),
    env: { PATH: process.env.PATH, HOME: process.env.HOME, LD_LIBRARY_PATH: libraries.join(':'), ...fonts },
    args: ['--disable-gpu'],
  });
}
