const { origin, response } = document.querySelector('#web-message').dataset
const app = window.opener ?? window.parent
app.postMessage({ type: 'authorization_response', response: JSON.parse(response) }, origin)
