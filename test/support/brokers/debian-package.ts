import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DOWNLOADS } from '../../../scripts/servers/maven.ts';
import { runToEnd } from '../../../scripts/servers/process.ts';

/**
 * Unpacks a package from apt, once, with what it needs and the system lacks, and returns the folder that stands for `/`.
 * Nothing is installed, so it needs no privileges and starts no service. `needs` are unpacked even if the system has them.
 */
export async function unpackedPackage(name: string, needs: readonly string[] = []) {
  const root = join(DOWNLOADS, `apt-${name}`);
  if (existsSync(root)) return root;
  console.error(`Unpacking ${name} from apt into ${root}; nothing is installed.`);
  const draft = `${root}.${process.pid}`;
  const work = join(draft, 'apt');
  mkdirSync(join(work, 'partial'), { recursive: true });
  const options = [`Dir::State::lists=${work}`, `Dir::Cache=${work}`, 'Debug::NoLocking=1', 'APT::Sandbox::User=root'];
  const apt = (...words: string[]) =>
    runToEnd('apt-get', [...options.flatMap((option) => ['-o', option]), ...words], { cwd: work });
  await apt('update');
  const plan = await apt('install', '--simulate', '--reinstall', '--no-install-recommends', name, ...needs);
  await apt('download', ...[...plan.matchAll(/^Inst (\S+)/gm)].map(([, needed = '']) => needed));
  for (const file of readdirSync(work).filter((entry) => entry.endsWith('.deb'))) {
    await runToEnd('dpkg-deb', ['--extract', join(work, file), draft]);
  }
  rmSync(work, { recursive: true });
  if (existsSync(root)) rmSync(draft, { recursive: true });
  else renameSync(draft, root);
  return root;
}
