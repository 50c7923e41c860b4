import { Auth0Provider, useAuth0 } from '@auth0/auth0-react'
import { createElement } from 'react'
import { createRoot } from 'react-dom/client'

function App() {
  const auth0 = useAuth0()
  window.sdk = auth0
  if (auth0.isLoading) return null
  return createElement('output', null, auth0.isAuthenticated ? auth0.user.email : 'nobody')
}

createRoot(document.querySelector('main')).render(
  createElement(Auth0Provider, window.settings, createElement(App)),
)
