import { ApolloClient, ApolloLink, HttpLink, InMemoryCache } from '@apollo/client'
import type { UserManager } from 'oidc-client-ts'
import { authFetch } from './auth-fetch.ts'

export function apolloClient(uri: string, manager: UserManager): ApolloClient {
  const { query, mutation } = authFetch(manager)
  return new ApolloClient({
    cache: new InMemoryCache(),
    link: ApolloLink.split(
      ({ operationType }) => operationType === 'mutation',
      new HttpLink({ uri, fetch: mutation }),
      new HttpLink({ uri, fetch: query }),
    ),
  })
}
