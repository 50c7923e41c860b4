import { Client, cacheExchange, fetchExchange, makeOperation, mapExchange } from '@urql/core'
import type { UserManager } from 'oidc-client-ts'
import { authFetch } from './auth-fetch.ts'

export function urqlClient(url: string, manager: UserManager): Client {
  const { query, mutation } = authFetch(manager)
  const chooseFetch = mapExchange({
    onOperation(operation) {
      const fetch = operation.kind === 'mutation' ? mutation : query
      return makeOperation(operation.kind, operation, { ...operation.context, fetch })
    },
  })
  // Apollo Server's CSRF check refuses the GET that urql would send.
  return new Client({ url, preferGetMethod: false, exchanges: [cacheExchange, chooseFetch, fetchExchange] })
}
