let serial = 1_000_000;

/**
 * Sessions that insert, update, rekey and delete rows of `t` in interleaving transactions, until stopped.
 * Every value is new, so a change that is lost or sent twice shows.
 */
export async function startWriters(rig, count = 3) {
  let isStopped = false;
  const progress = { commits: 0 };
  const write = async (writer) => {
    let client = await rig.session();
    const mine = [];
    while (!isStopped) {
      const [a, b, moved] = [++serial, ++serial, ++serial];
      const steps = [`INSERT INTO t VALUES (${a}, 'w${a}')`, `INSERT INTO t VALUES (${b}, 'w${b}')`];
      steps.push(
        `UPDATE t SET v = 'u${++serial}' WHERE id IN (${a}, ${1 + writer + count * (progress.commits % 500)})`,
      );
      if (mine.length > 4) {
        steps.push(`DELETE FROM t WHERE id = ${mine.shift()}`, `UPDATE t SET id = ${moved} WHERE id = ${mine.shift()}`);
      }
      try {
        for (const step of ['BEGIN', ...steps, 'SELECT pg_sleep(0.002)', 'COMMIT']) await client.query(step);
        mine.push(a, b);
        progress.commits++;
      } catch (error) {
        // Only a server that was stopped on purpose is outlasted.
        if (error.code && !/^(57P|ECONN|EPIPE)/.test(error.code)) throw error;
        client = await rig.until('Postgres is back', () => rig.session().catch(() => false));
      }
    }
  };
  const writing = Promise.all(Array.from({ length: count }, (_, writer) => write(writer)));
  // A failure is reported by `stop`, not as an unhandled rejection after the test has gone.
  writing.catch(() => {});
  return {
    /** Waits for that many more commits. */
    async advance(commits) {
      const goal = progress.commits + commits;
      while (progress.commits < goal) await Promise.race([writing, new Promise((resolve) => setTimeout(resolve, 5))]);
    },
    stop() {
      isStopped = true;
      return writing;
    },
  };
}

/** What makes a streamed event the same event when it is sent again. */
function identities(events) {
  return events
    .filter(({ value }) => value)
    .map(({ key, value }) => `${value.op} ${key?.id} ${value.op === 'r' ? '' : value.source.lsn} ${value.after?.v}`);
}

export function duplicates(events) {
  const seen = new Set();
  return identities(events).filter((identity) => seen.has(identity) || !seen.add(identity));
}
