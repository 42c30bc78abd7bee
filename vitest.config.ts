import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // These need Java or brokers. `npm run test:all` includes them.
    exclude: process.env.npm_lifecycle_event === 'test:all' || process.env.SLOW ? [] : ['test/**/*.slow.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Most of a test's time is spent waiting for servers.
    maxWorkers: 3,
  },
});
