import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isOnPath } from './programs.ts';

const CACHE = fileURLToPath(new URL('../../node_modules/.cache/redis', import.meta.url));

interface Binary {
  readonly command: string;
  readonly env: NodeJS.ProcessEnv;
}

/** The `redis-server` on the path, or the one that `obtainRedis` unpacked. */
export function findRedis(): Binary | undefined {
  if (isOnPath('redis-server')) return { command: 'redis-server', env: process.env };
  const command = join(CACHE, 'redis-server');
  if (!existsSync(command)) return undefined;
  const libraries = [join(CACHE, 'usr/lib'), join(CACHE, 'lib')]
    .filter(existsSync)
    .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)));
  return { command, env: { ...process.env, LD_LIBRARY_PATH: libraries.join(':') } };
}

/** No npm package holds a Redis that runs everywhere, so a missing one comes from the system's package manager. */
export function obtainRedis(): void {
  if (findRedis()) return;
  if (isOnPath('apt-get')) {
    console.error(
      'There is no redis-server. Unpacking the one from apt into node_modules/.cache; nothing is installed.',
    );
    unpackFromApt();
  } else if (isOnPath('brew')) {
    console.error('There is no redis-server. Installing it with Homebrew.');
    execFileSync('brew', ['install', 'redis'], { stdio: 'inherit' });
  } else {
    throw new Error(
      'There is no redis-server, and neither apt nor Homebrew to get it from. Install Redis 6.2 or later.',
    );
  }
}

/** With package lists of its own, apt needs no privileges. */
function unpackFromApt(): void {
  const draft = `${CACHE}.draft`;
  const work = join(draft, 'apt');
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(join(work, 'partial'), { recursive: true });
  const options = [`Dir::State::lists=${work}`, `Dir::Cache=${work}`, 'Debug::NoLocking=1', 'APT::Sandbox::User=root'];
  const apt = (...words: string[]) =>
    String(execFileSync('apt-get', [...options.flatMap((option) => ['-o', option]), ...words], { cwd: work }));
  apt('update');
  const plan = apt('install', '--simulate', '--reinstall', '--no-install-recommends', 'redis-tools');
  apt('download', ...[...plan.matchAll(/^Inst (\S+)/gm)].map(([, name]) => name ?? ''));
  for (const file of readdirSync(work).filter((name) => name.endsWith('.deb'))) {
    execFileSync('dpkg-deb', ['--extract', join(work, file), draft]);
  }
  // One program does both jobs, and goes by the name it is called with.
  symlinkSync('usr/bin/redis-check-rdb', join(draft, 'redis-server'));
  rmSync(work, { recursive: true });
  renameSync(draft, CACHE);
}
