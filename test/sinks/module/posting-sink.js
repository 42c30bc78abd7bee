/** A sink module as a user might write it: it posts each batch as JSON. */
export default ({ settings }) => {
  let connection;
  return {
    open() {
      connection = new AbortController();
    },
    async write(records) {
      const messages = records.map(({ key, value, headers }) => ({
        key: key && String(key),
        value: value && String(value),
        headers: Object.fromEntries(headers.map((header) => [header.name, String(header.value)])),
      }));
      const { status } = await fetch(settings.url, {
        method: 'POST',
        headers: { authorization: settings.token },
        body: JSON.stringify(messages),
        signal: connection.signal,
      });
      if (status !== 200) throw Object.assign(new Error(`status ${status} for ${settings.token}`), { status });
    },
    close: () => connection.abort(),
    classify: ({ status }) => ({ 401: 'fatal', 413: 'record' })[status],
  };
};
