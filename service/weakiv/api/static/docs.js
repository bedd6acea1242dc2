// Calls go where this page is, so that they keep a proxy's path prefix.
const servers = [{ url: new URL(".", document.baseURI).href.replace(/\/$/, "") }];
fetch("openapi.json")
  .then((response) => response.json())
  .then((spec) => SwaggerUIBundle({ spec: { ...spec, servers }, dom_id: "#swagger-ui", deepLinking: true, validatorUrl: null }));
