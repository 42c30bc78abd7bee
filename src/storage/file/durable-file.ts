import { randomUUID } from 'node:crypto';
import { open, realpath, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf } from '../../model/errors.ts';

export const CURED_BY_WAITING = ['ENOSPC', 'EDQUOT', 'EIO', 'EMFILE', 'ENFILE', 'ESTALE'];

/** Replaces a file so that a crash or power cut leaves the old content or the new, never a part. */
export async function replaceFile(path: string, content: Buffer): Promise<void> {
  // A link is followed, not replaced.
  const target = await realpath(path).catch(() => path);
  const draft = `${target}.tmp`;
  await writeAndSync(draft, 'w', content);
  try {
    await rename(draft, target);
  } catch (error) {
    if (codeOf(error) !== 'EBUSY') throw error;
    // A file that is mounted into a container by itself cannot be renamed over.
    await writeAndSync(target, 'r+', content);
    return rm(draft);
  }
  await syncFolderOf(target);
}

/** Makes a file's name durable. */
export async function syncFolderOf(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(dirname(path), 'r');
  await folder.sync().finally(() => folder.close());
}

/** Writes a file beside it, and leaves nothing behind. */
export async function proveReplaceable(path: string): Promise<void> {
  // Its own name, because the process that this one is to succeed may still be writing.
  const draft = `${await realpath(path).catch(() => path)}.${randomUUID()}`;
  await writeFile(draft, 'probe').finally(() => rm(draft, { force: true }));
}

async function writeAndSync(path: string, flags: string, content: Buffer): Promise<void> {
  const file = await open(path, flags);
  try {
    await file.writeFile(content);
    await file.truncate(content.length);
    await file.sync();
  } finally {
    await file.close();
  }
}
