import { once } from 'node:events'
import { answerOf } from '../support/server.ts'

export async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}/graphql`
}

export function post(url, token, request, accept = 'application/json') {
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    'content-type': 'application/json',
    accept,
  }
  return fetch(url, { method: 'POST', headers, body: JSON.stringify(request) })
}

/** Mercurius has the code of a refused request in Fastify's error body. */
export async function ask(url, token, query, more = {}) {
  const { status, headers, body } = await answerOf(await post(url, token, { query, ...more }))
  const codes = body.code
    ? [body.code]
    : (body.errors ?? []).map((error) => error.extensions?.code ?? error.message)
  return { status, headers, data: body.data, codes }
}
