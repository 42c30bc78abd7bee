import { homedir } from 'node:os';

export function homeFolder(): string {
  try {
    return homedir();
  } catch {
    // A container may run under a user id that has no account.
    return '?';
  }
}
