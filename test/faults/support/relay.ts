import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** The network between a program and the Postgres at `url`. Give the program the relay's own `url`. */
export async function startRelay(t, url) {
  const { hostname, port } = new URL(url)
  const links = new Set()
  let trigger: RegExp | undefined

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
    const far = connect({ host: hostname, port: Number(port), noDelay: true })
    const link = { near, far, held: [], closed: once(far, 'close').catch(() => {}) }
    const pass = (step) => (relay.holding ? link.held.push(step) : step())
    links.add(link)
    near.on('data', (data) => {
      relay.holding ||= trigger?.test(data.toString('latin1'))
      pass(() => far.write(data))
    })
    near.on('end', () => pass(() => far.end())).on('error', () => pass(() => far.end()))
    far.on('data', (data) => near.write(data)).on('error', () => {})
    far.on('close', () => {
      links.delete(link)
      near.destroySoon()
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')

  const relay = {
    url: Object.assign(new URL(url), { port: server.address().port }).href,
    holding: false,
    /** Holds back everything that is sent to Postgres, from the first packet that matches. */
    holdFrom(pattern) {
      trigger = pattern
    },
    /** Delivers what was held, and waits until Postgres has dealt with the connections that were given up. */
    async release() {
      trigger = undefined
      relay.holding = false
      const givenUp = [...links].filter(({ near }) => near.readableEnded || near.destroyed)
      for (const { held } of links) for (const step of held.splice(0)) step()
      await Promise.all(givenUp.map(({ closed }) => closed))
    },
    cut() {
      for (const { near, far } of links) for (const socket of [near, far]) socket.destroy()
    },
  }
  t.teardown(() => {
    server.close()
    relay.cut()
  })
  return relay
}
