// Exits with 0 if the server answers. PORT comes from the config, as the server's does.
require("node:http").get({ host: "127.0.0.1", port: process.env.PORT }, (response) => {
  process.exit(response.statusCode === 200 ? 0 : 1);
});
