import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;

/** Counts POST requests in a file, and tells each client how the JVM was started. */
public class Counter {
    private static final Path FILE = Path.of(System.getProperty("counter.file", "/data/count"));

    public static void main(String[] args) throws IOException {
        if (List.of(args).contains("--version")) {
            System.out.println("counter 1.0");
            return;
        }
        HttpServer server = HttpServer.create(new InetSocketAddress(8080), 0);
        server.createContext("/", exchange -> answer(exchange, args));
        server.start();
    }

    private static void answer(HttpExchange exchange, String[] args) throws IOException {
        if (exchange.getRequestMethod().equals("POST")) {
            Files.writeString(FILE, ".", StandardOpenOption.CREATE, StandardOpenOption.APPEND);
        }
        long count = Files.exists(FILE) ? Files.size(FILE) : 0;
        List<String> options = ManagementFactory.getRuntimeMXBean().getInputArguments();
        byte[] text = "count: %d\noptions: %s\narguments: %s\n".formatted(count, options, List.of(args)).getBytes();
        exchange.sendResponseHeaders(200, text.length);
        exchange.getResponseBody().write(text);
        exchange.close();
    }
}
