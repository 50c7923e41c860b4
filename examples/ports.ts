import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'

/** The port that each of these environment variables names, or else a free one. */
export async function choosePorts<Name extends string>(...names: Name[]): Promise<Record<Name, string>> {
  // Each probe stays open until all are chosen, so that no two get the same port.
  await using probes = new AsyncDisposableStack()
  async function freePort(): Promise<string> {
    const probe = probes.use(createServer().listen(0, '127.0.0.1'))
    await once(probe, 'listening')
    return String((probe.address() as AddressInfo).port)
  }
  const ports = {} as Record<Name, string>
  for (const name of names) ports[name] = process.env[name] || (await freePort())
  return ports
}
