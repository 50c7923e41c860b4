/**
 * Loading the code grows V8's young generation by some 30 MB, which a server that polls its database is
 * never idle enough to get back. This collection returns it. The session is in-process, and opens no port.
 */
export async function releaseSpareMemory(): Promise<void> {
  if (!process.features.inspector) return
  const { Session } = await import('node:inspector/promises')
  const session = new Session()
  session.connect()
  try {
    await session.post('HeapProfiler.collectGarbage')
  } finally {
    session.disconnect()
  }
}
