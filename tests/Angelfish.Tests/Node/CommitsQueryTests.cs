using Angelfish.Node;
using Microsoft.AspNetCore.Http;

namespace Angelfish.Tests;

public class CommitsQueryTests
{
    [Theory]
    [InlineData("form=50", "from")]
    [InlineData("since=50", "from")]
    [InlineData("from=1&Limt=5", "limit")]
    [InlineData("folow=true", "follow")]
    public void A_slip_is_refused_with_the_name_that_was_meant(string query, string meant) =>
        Assert.EndsWith($"did you mean {meant}?", Assert.Throws<FormatException>(() => Read(query)).Message);

    [Theory]
    [InlineData("_=17&foo=1&t=2&time=3&nocache&probe=lb", null, 6)]
    [InlineData("FROM=5", 5L, 0)]
    [InlineData("from=5&form=json", 5L, 1)]
    public void Other_names_are_ignored(string query, long? from, int ignored) =>
        Assert.Equal((from, ignored), (Read(query).From, Read(query).Ignored.Length));

    private static CommitsQuery Read(string query) =>
        CommitsQuery.Read(new DefaultHttpContext { Request = { QueryString = new($"?{query}") } }.Request.Query);
}
